"""The values that options take, apart from the code behind them so that `--help` stays quick."""

SOLVERS = ("auto", "cbc", "highs")
METHODS = ("tuned", "textbook")
POLICIES = ("sia", "ecmp", "weighted", "cheapest")
STEERINGS = ("flows", "hash")
DATAPATHS = ("auto", "kernel", "userspace")
GATEWAYS = ("openflow", "linux")
QUEUES = ("shared", "service")
FORMATS = ("nftables", "mwan3")
CONTROLLERS = ("os-ken", "ryu")
