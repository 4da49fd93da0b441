# GitHub Actions: prove a gateway's plan on every push. Copy to .github/workflows/gateway.yml.
# It expects topology.py at the top of your repository, and sia-testbed as a submodule.
name: gateway
on: [push, pull_request]
jobs:
  prove:
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v7
        with:
          submodules: true
      - run: sia-testbed/scripts/setup
      # Ubuntu 24.04 keeps user namespaces from ordinary users, hence sudo.
      - run: sudo sia-testbed/.venv/bin/sia-testbed run topology.py --out results --junit results/junit.xml
      - uses: actions/upload-artifact@v7
        if: always()
        with:
          name: gateway-report
          path: results
