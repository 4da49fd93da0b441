"""The main job: plan, emulate, measure, judge."""

import platform
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import metadata

from .boundary import needs
from .boundary.messages import Begin, Ending, FromWorker, Job, News, Progress, Steer
from .boundary.recording import Environment, Recording
from .boundary.sandbox import Sandbox, sandbox
from .choices import CONTROLLERS, DATAPATHS, GATEWAYS, POLICIES, QUEUES, STEERINGS
from .description import carrying, limits, trace_notes
from .description.gateway import Change, Gateway
from .errors import BadInput, NoAnswer, quoted, require_one_of
from .export import trial
from .planning.live.events import Event
from .planning.live.live_planner import LivePlanner
from .planning.plan import Plan
from .planning.planner import Planner, Policy
from .processes import START_SECONDS
from .verdict.plans.referee import Referee
from .verdict.prediction.time_for_tcp import time_for_tcp
from .verdict.result import Result, Settings
from .verdict.summary import repeats
from .verdict.windows import durations, warm_ups
from .verdict.windows.script import read_script
from .version import __version__

_SILENCE_SECONDS = 15
_SOLVING_LOOK_SECONDS = 0.02  # between looks at a solve in the background: its engines' own pace

# Told what is going on, and how much of the traffic has run, from 0 to 1.
Watcher = Callable[[str, float], None]


@dataclass(frozen=True)
class Setup:
    planner: Planner
    duration: float | None = None
    tolerance: float = 3  # percent
    steering: str = "flows"
    datapath: str = "auto"
    controller: str = "os-ken"
    repeat: int = 1
    adapt: bool = False
    gateway: str = "openflow"
    pcap: bool = False
    queues: str | None = None  # by default as `carrying.with_its_queues` chooses

    def __post_init__(self) -> None:
        require_one_of("steering", self.steering, STEERINGS)
        require_one_of("datapath", self.datapath, DATAPATHS)
        require_one_of("controller", self.controller, CONTROLLERS)
        require_one_of("gateway", self.gateway, GATEWAYS)
        require_one_of("queues", self.queues or QUEUES[0], QUEUES)
        for asked, what in (
            (self.adapt, "--adapt: it has no planner, only plans for dead links"),
            (self.steering != "flows", "--steering hash: it deals out connections in turn"),
            (
                self.datapath != "auto" or self.controller != "os-ken",
                "--datapath or --controller: it has neither",
            ),
        ):
            if asked and self.gateway == "linux":
                raise BadInput(f"--gateway linux cannot do {what}; leave that out")
        if not 0 < self.tolerance <= 100:
            raise BadInput(
                f"a tolerance of {self.tolerance} is out of range; give 0 to 100 percent"
            )
        if not 1 <= self.repeat <= limits.REPEATS:
            raise BadInput(f"{self.repeat} repeats are out of range; give 1 to {limits.REPEATS}")


def run(gateway: Gateway, setup: Setup, watch: Watcher = lambda what, done: None) -> Result:
    def once(n: int) -> Result:
        return _run_once(gateway, setup, lambda what, done: watch(what, (n + done) / setup.repeat))

    result = repeats.combine([once(n) for n in range(setup.repeat)])
    of_traces = trace_notes.on_a_run(gateway, result.settings["duration"])
    return replace(result, notes=(*of_traces, *result.notes))


def contestants(gateway: Gateway, setup: Setup, own: list[str | Policy]) -> dict[str, Planner]:
    """By name: the built-in policies, and then the user's `own`."""
    planners = [
        replace(setup.planner, policy=p)
        for p in (*POLICIES, *(p for p in own if p not in POLICIES))
    ]
    names = [planner.name for planner in planners]
    for planner in planners[len(POLICIES) :]:
        if names.count(planner.name) > 1:
            raise BadInput(f"two policies are named {quoted(planner.name)}; rename one")
        planner.plan(gateway)  # so that its faults show before minutes of measuring
    return dict(zip(names, planners, strict=True))


def compare(
    gateway: Gateway, setup: Setup, planners: dict[str, Planner], watch: Watcher
) -> dict[str, Result]:
    names = list(planners)

    def under(n: int) -> Result:
        def watching(what: str, done: float) -> None:
            watch(f"{names[n]}: {what}", (n + done) / len(names))

        return run(gateway, replace(setup, planner=planners[names[n]]), watching)

    return {name: under(n) for n, name in enumerate(names)}


def _run_once(gateway: Gateway, setup: Setup, watch: Watcher) -> Result:
    gateway = _as_steered(gateway, setup)
    if setup.gateway == "linux":
        trial.check(gateway)
        gateway = trial.emulated(gateway)
    duration = durations.duration(gateway, setup.duration, adapt=setup.adapt)
    _require_machine(gateway, setup)
    capture_bytes = int(limits.CAPTURE_MEGABYTES * 10**6) if setup.pcap else 0
    job = Job("measure", gateway, duration, setup.datapath, setup.controller, capture_bytes)
    # The network does not depend on the plan, so it is built while the solver works.
    with sandbox(job) as box:
        watch("planning", 0)
        live = _live(gateway, setup)
        referee = Referee(setup.planner)
        if setup.duration is None:
            script = read_script(gateway, duration, adapt=setup.adapt)
            duration = max(duration, time_for_tcp(script, live.decisions[0].plan, referee))
        watch("starting the network", 0)
        box.send(Steer(live.orders()))
        # The judge gets ready while the rules are installed. No news is heard meanwhile.
        from .verdict.evidence import Run
        from .verdict.judge import judge

        referee.prepare(gateway)
        box.send(Begin(duration))
        recording = _steer(box, live, lambda done: watch("measuring", done))
        assert isinstance(recording, Recording)
        box.dismiss()
        recording = replace(recording, environment=_with_our_tools(recording.environment))
        settings = _settings(gateway, setup, recording.duration)
        return judge(Run(gateway, settings, recording, live.decisions, referee))


def shell(gateway: Gateway, setup: Setup, greet: Callable[[Plan], None]) -> None:
    """Mininet's prompt on this terminal, until the user leaves it."""
    gateway = _as_steered(gateway, setup)
    _require_machine(gateway, setup)
    live = _live(gateway, setup)
    with sandbox(Job("shell", gateway, 0, setup.datapath, setup.controller)) as box:
        greet(live.decisions[0].plan)
        box.send(Steer(live.orders()))
        _steer(box, live, None)


def _as_steered(gateway: Gateway, setup: Setup) -> Gateway:
    if setup.gateway == "linux":
        carrying.require_a_router_can(gateway, "--gateway linux")
    return carrying.with_its_queues(
        gateway, setup.queues, steering=setup.steering, adapt=setup.adapt
    )


def _live(gateway: Gateway, setup: Setup) -> LivePlanner:
    if setup.gateway == "linux":
        return trial.Exported(gateway, setup.planner)
    plan = setup.planner.first_plan(gateway)
    return LivePlanner(gateway, setup.planner, plan, setup.steering, adapt=setup.adapt)


def _require_machine(gateway: Gateway, setup: Setup) -> None:
    obstacles = needs.obstacles()
    wraps_programs = any(service.multipath and service.command for service in gateway.services)
    if wraps_programs and not (wrapper := needs.for_multipath_programs()).met:
        obstacles.append(wrapper.detail)
    if obstacles:
        setup.planner.plan(gateway)  # an infeasible problem is the more useful news
        raise NoAnswer(obstacles[0])


def _steer(box: Sandbox, live: LivePlanner, progress: Callable[[float], None] | None) -> Ending:
    """Be the gateway's planner until the worker has finished; returns its last word."""
    patience = 2 * START_SECONDS if progress else None
    meanwhile: list[FromWorker] = []  # what came while the solver worked
    try:
        while True:
            messages, meanwhile = meanwhile or _next_messages(box, live, patience), []
            for message in messages:
                if progress and isinstance(message, Progress):
                    progress(message.seconds / message.duration)
                    patience = _SILENCE_SECONDS
            ending = next((m for m in messages if isinstance(m, Ending)), None)
            if live.learn(_news(messages)):
                meanwhile = [] if ending else box.waiting()
                if not live.withdraw(_news(meanwhile)):
                    box.send(Steer(live.orders()))
            if ending:
                return ending
    finally:
        live.stop_solving()


def _next_messages(box: Sandbox, live: LivePlanner, patience: float | None) -> list[FromWorker]:
    return box.waiting(_SOLVING_LOOK_SECONDS) if live.still_solving else box.receive(patience)


def _news(messages: list[FromWorker]) -> list[Change | Event]:
    return [item for news in messages if isinstance(news, News) for item in news.items]


def _settings(gateway: Gateway, setup: Setup, duration: float) -> Settings:
    return Settings(
        policy=setup.planner.name,
        steering=setup.steering,
        duration=duration,
        warm_up=warm_ups.longest_warm_up(gateway, adapt=setup.adapt),
        tolerance_percent=setup.tolerance,
        adapt=setup.adapt,
        gateway=setup.gateway,
        queues=gateway.queues,
    )


def _with_our_tools(inside: Environment) -> Environment:
    libraries = ("pyomo", "highspy", *(["os-ken"] if inside.controller == "os-ken" else []))
    tools = {"sia-testbed": __version__, "python": platform.python_version(), **inside.tools}
    return replace(inside, tools=tools | {name: metadata.version(name) for name in libraries})
