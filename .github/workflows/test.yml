name: test
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"  # the one for which constraints.txt pins the packages
          cache: pip
          cache-dependency-path: constraints.txt
      - run: make test
      - run: make lint
      - run: make docs
