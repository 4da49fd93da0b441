"""The main job: plan, emulate, measure, judge."""

import math
import platform
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import metadata

from .boundary import needs
from .boundary.live_planning import LivePlanning
from .boundary.messages import Begin, Job, Steer
from .boundary.recording import Environment
from .boundary.sandbox import sandbox
from .choices import CONTROLLERS, DATAPATHS, GATEWAYS, POLICIES, QUEUES, STEERINGS
from .description import carrying, limits
from .description.gateway import Gateway
from .errors import BadInput, NoAnswer, SiaError, quoted, require_one_of
from .export import trial
from .model.numbers import Floats
from .planning.live.live_planner import LivePlanner
from .planning.plan import Plan
from .planning.planner import Planner, Policy
from .planning.policies.user_policy import UserPolicy
from .signals import Deferral
from .verdict.plans.referee import Referee
from .verdict.result import Result, Settings, require_a_tolerance
from .verdict.run import Claim, Run
from .verdict.schedule import durations
from .verdict.schedule.script import read_script
from .verdict.summary import repeats
from .version import __version__

_MEASURING = 0.9  # of a run's progress; the rest is the judging

# Told what is going on, and how much of the work is done, from 0 to 1.
Watcher = Callable[[str, float], None]
# Given all that has been measured so far, whenever a run ends or is stopped.
Keeper = Callable[[Result], None]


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
        require_a_tolerance(self.tolerance)
        if not 1 <= self.repeat <= limits.REPEATS:
            raise BadInput(f"{self.repeat} repeats are out of range; give 1 to {limits.REPEATS}")


def run(
    gateway: Gateway,
    setup: Setup,
    watch: Watcher = lambda what, done: None,
    keep: Keeper = lambda result: None,
) -> Result:
    """A signal, or the error of a tool, is raised once `keep` has what was measured until then."""
    runs: list[Result] = []

    def watching(what: str, done: float) -> None:
        watch(what, (len(runs) + done) / setup.repeat)

    for _ in range(setup.repeat):
        with Deferral() as signals:
            latest, error = _run_once(gateway, setup, watching, signals)
            runs.append(latest)
            keep(result := repeats.combine(runs, setup.repeat))
            # A result shows one run, and keeps the recording of that alone.
            runs = [each if each._run is result._run else replace(each, _run=None) for each in runs]
        if error:
            raise error
    return result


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
    gateway: Gateway,
    setup: Setup,
    planners: dict[str, Planner],
    watch: Watcher,
    keep: Callable[[dict[str, Result]], None],
) -> dict[str, Result]:
    """As `run`, under each planner in turn."""
    results: dict[str, Result] = {}

    def measure(n: int, name: str) -> None:
        def watching(what: str, done: float) -> None:
            watch(f"{name}: {what}", (n + done) / len(planners))

        def keeping(result: Result) -> None:
            results[name] = result
            keep(results)

        run(gateway, replace(setup, planner=planners[name]), watching, keeping)

    for n, name in enumerate(planners):
        measure(n, name)
    return results


def _run_once(
    gateway: Gateway, setup: Setup, watch: Watcher, signals: Deferral
) -> tuple[Result, SiaError | None]:
    """Also returns the error that stopped it early. Once the traffic runs, `signals` wait."""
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
        answers: dict[str, Floats] = {}
        referee = Referee(setup.planner.policy, answers, setup.planner.options.time_limit)
        if setup.duration is None:
            script = read_script(gateway, duration, adapt=setup.adapt)
            first = live.decisions[0].plan.allocation
            duration = max(duration, durations.time_for_tcp(script, first, referee))
        watch("starting the network", 0)
        box.send(Steer(live.orders()))
        # The judge gets ready while the rules are installed. No news is heard meanwhile.
        from .verdict.judge import judge

        referee.prepare(gateway)
        box.send(Begin(duration))
        planning = LivePlanning(box, live)
        recording = planning.measure(lambda done: watch("measuring", done * _MEASURING), signals)
        box.dismiss()
        recording = replace(recording, environment=_with_our_tools(recording.environment))
        settings = _settings(gateway, setup, recording.duration)
        claims = tuple(Claim.of(each, recording.started) for each in live.decisions)
        varies = isinstance(setup.planner.policy, UserPolicy)
        measured = Run(gateway, settings, recording, claims, answers, policy_varies=varies)
        if recording.stopped:
            # The judge asks the same planner, so it cannot judge the change on which that failed.
            unplanned = planning.error and recording.applied
            measured = measured.until(recording.applied[-1][0] if unplanned else math.inf)

        def judging(done: float) -> None:
            stage = "judging (a second Ctrl-C discards this run)" if signals.cause else "judging"
            watch(stage, _MEASURING + done * (1 - _MEASURING))

        result = judge(measured, referee, judging)
    if cause := recording.stopped or signals.cause:
        why = f"stopped after {measured.settings.duration:.1f} of {recording.duration:g} s: {cause}"
        result = replace(repeats.unfinished(result, why), _run=replace(measured, unfinished=why))
    return result, planning.error or (NoAnswer(cause) if cause else None)


def shell(gateway: Gateway, setup: Setup, greet: Callable[[Plan], None]) -> None:
    """Mininet's prompt on this terminal, until the user leaves it."""
    gateway = _as_steered(gateway, setup)
    _require_machine(gateway, setup)
    live = _live(gateway, setup)
    with sandbox(Job("shell", gateway, 0, setup.datapath, setup.controller)) as box:
        greet(live.decisions[0].plan)
        box.send(Steer(live.orders()))
        LivePlanning(box, live).serve()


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


def _settings(gateway: Gateway, setup: Setup, duration: float) -> Settings:
    return Settings(
        policy=setup.planner.name,
        steering=setup.steering,
        duration=duration,
        warm_up=durations.longest_warm_up(gateway, adapt=setup.adapt),
        tolerance_percent=setup.tolerance,
        adapt=setup.adapt,
        gateway=setup.gateway,
        queues=gateway.queues,
        shed=setup.planner.shed,
    )


def _with_our_tools(inside: Environment) -> Environment:
    libraries = ("pyomo", "highspy", *(["os-ken"] if inside.controller == "os-ken" else []))
    tools = {"sia-testbed": __version__, "python": platform.python_version(), **inside.tools}
    return replace(inside, tools=tools | {name: metadata.version(name) for name in libraries})
