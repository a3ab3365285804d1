version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - gocritic
    - lll
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
  exclusions:
    rules:
      - {path: ^integration/, linters: [unparam]} # each build tag uses only part of what the helpers offer
      - {path: ^integration/compat/app/, linters: [lll]} # it was written against the first release
  settings:
    depguard:
      rules:
        # cmd → ops, verify → server → the top-level packages, driver → format → sys
        sys:
          files:
            - "**/internal/sys/**"
            - "!$test"
          list-mode: lax
          allow:
            - github.com/hydradb/hydradb/internal/sys
          deny:
            - {pkg: github.com/hydradb/hydradb, desc: imports run one way}
        # The released fields of wire.Layout and wire.Welcome have types of verbs, which imports only sys.
        wire:
          files:
            - "**/internal/format/wire/*.go"
            - "!$test"
          list-mode: lax
          allow:
            - github.com/hydradb/hydradb/internal/sys
            - github.com/hydradb/hydradb/internal/format
            - github.com/hydradb/hydradb/verbs
          deny:
            - {pkg: github.com/hydradb/hydradb, desc: imports run one way}
        format:
          files:
            - "**/internal/format/**"
            - "!**/internal/format/wire/*.go"
            - "!$test"
          list-mode: lax
          allow:
            - github.com/hydradb/hydradb/internal/sys
            - github.com/hydradb/hydradb/internal/format
          deny:
            - {pkg: github.com/hydradb/hydradb, desc: imports run one way}
        core:
          files:
            - "**/internal/driver/**"
            - "**/client/*.go"
            - "**/verbs/*.go"
            - "**/shard/*.go"
            - "**/replication/*.go"
            - "**/persist/*.go"
            - "!$test"
          deny:
            - {pkg: github.com/hydradb/hydradb/internal/server, desc: imports run one way}
            - {pkg: github.com/hydradb/hydradb/internal/ops, desc: imports run one way}
            - {pkg: github.com/hydradb/hydradb/internal/verify, desc: imports run one way}
        # A released swat.Decider plans moves by itself, so it needs placement, which imports only formats.
        swat:
          files:
            - "**/swat/*.go"
            - "!$test"
          list-mode: lax
          allow:
            - github.com/hydradb/hydradb/internal/server/placement
          deny:
            - {pkg: github.com/hydradb/hydradb/internal/server, desc: imports run one way}
            - {pkg: github.com/hydradb/hydradb/internal/ops, desc: imports run one way}
            - {pkg: github.com/hydradb/hydradb/internal/verify, desc: imports run one way}
        placement:
          files:
            - "**/internal/server/placement/*.go"
            - "!$test"
          list-mode: lax
          allow:
            - github.com/hydradb/hydradb/internal/sys
            - github.com/hydradb/hydradb/internal/format
          deny:
            - {pkg: github.com/hydradb/hydradb, desc: swat imports placement}
        server:
          files:
            - "**/internal/server/**"
            - "!$test"
          deny:
            - {pkg: github.com/hydradb/hydradb/internal/ops, desc: imports run one way}
            - {pkg: github.com/hydradb/hydradb/internal/verify, desc: imports run one way}
        ops:
          files:
            - "**/internal/ops/**"
            - "!$test"
          deny:
            - {pkg: github.com/hydradb/hydradb/internal/verify, desc: imports run one way}
        client:
          files: ["**/client/*.go", "**/internal/driver/**", "!$test"]
          deny:
            - {pkg: github.com/dgraph-io, desc: the client imports no server package}
            - {pkg: github.com/redis, desc: the peers are for the benchmark alone}
            - {pkg: github.com/bradfitz, desc: the peers are for the benchmark alone}
            - {pkg: github.com/go-zookeeper, desc: the client gets the map from a node}
            - {pkg: github.com/hydradb/hydradb/persist, desc: the client imports no server package}
            - {pkg: github.com/hydradb/hydradb/replication, desc: the client imports no server package}
            - {pkg: github.com/hydradb/hydradb/shard, desc: the client imports no server package}
            - {pkg: github.com/hydradb/hydradb/swat, desc: the client imports no server package}
    gocritic:
      disabled-checks: [dupSubExpr] # it misreads the code that cgo generates
    lll:
      line-length: 120
      tab-width: 4
    nolintlint:
      require-explanation: true
      require-specific: true

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
