name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    # The soft-RoCE guest boots Debian's kernel, and the drills make network namespaces.
    container:
      image: golang:1.26-bookworm
      options: --privileged --init
    env:
      GOFLAGS: -buildvcs=false
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # `make compat` builds the releases from the history
      # In the container, the clone belongs to another user.
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - uses: actions/cache@v4
        with:
          path: |
            ~/.cache
            /go/pkg/mod
          key: ci-${{ hashFiles('go.sum', 'Makefile', 'scripts/rxe-vm') }}
      - run: .ci/run
