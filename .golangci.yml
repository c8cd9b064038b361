version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - misspell
    - nolintlint
    - unconvert
    - usestdlibvars
  settings:
    nolintlint:
      require-explanation: true
      require-specific: true
    # A call goes one way: front door, building block, component or app.
    depguard:
      rules:
        abi:
          files: ["**/abi/*.go", "!$test"]
          list-mode: strict
          allow: [$gostd]
        go-sdk:
          files: ["**/guests/go/**", "!$test"]
          list-mode: strict
          allow:
            - $gostd
            - github.com/berth/berth/abi
            - github.com/berth/berth/guests/go
            - github.com/berth/berth/internal/route
        components:
          files: ["**/components/**"]
          deny:
            - pkg: github.com/berth/berth/host
              desc: components know nothing of the host
        behind-the-front-doors:
          files:
            - "**/host/internal/**"
            - "!**/host/internal/{httpapi,grpcapi,wasmapi,admin,node,runner,measure}/**"
            - "!$test"
          deny:
            - pkg: github.com/berth/berth/host/internal/httpapi
              desc: only package node wires front doors
            - pkg: github.com/berth/berth/host/internal/grpcapi
              desc: only package node wires front doors
            - pkg: github.com/berth/berth/host/internal/wasmapi
              desc: only package node wires front doors
            - pkg: github.com/berth/berth/host/internal/admin
              desc: only package node wires front doors
        building-blocks:
          files:
            - "**/host/internal/{actors,crypto,gatekeeper,invoke,jobs,lock,pubsub,resiliency,secrets,state}/**"
            - "**/host/internal/{blocks,cluster,peer,scheduler,scope,txn}/**"
            - "!$test"
          deny:
            - pkg: github.com/berth/berth/host/internal/app/
              desc: a building block knows an app only by the interfaces of package app
        test-only:
          files: ["!$test", "!**/tests/**", "!**/bench/**", "!**/conformance/**"]
          deny:
            - pkg: github.com/dapr/go-sdk
              desc: for tests only
            - pkg: github.com/dapr/kit
              desc: for tests only
            - pkg: pgregory.net/rapid
              desc: for tests only
  exclusions:
    presets: [std-error-handling]
    rules:
      # Importing net/http would make a guest far larger.
      - path: guests/
        linters: [usestdlibvars]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable: [gofmt]
