version: "2"
run:
  build-tags: [containers, latest, netns, mutants]
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - misspell
    - nolintlint
    - revive
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    # The house of docs/architecture.md, from the top floor down. A floor imports
    # of ours only what it lists, in tests too. .ci/house shows that these bite.
    # An entry is a prefix unless it ends in $, and none may begin with another.
    depguard:
      rules:
        commands:
          <<: &floor
            list-mode: lax
            deny: [{pkg: github.com/urbcast/urbcast/, desc: "imports point down the house: see docs/architecture.md"}]
          files: ["${config-path}/cmd/**"]
          allow:
            - github.com/urbcast/urbcast/cmd/
            - github.com/urbcast/urbcast/actors
            - github.com/urbcast/urbcast/membership
            - github.com/urbcast/urbcast/internal/
            - github.com/urbcast/urbcast/storage
            - github.com/urbcast/urbcast/gen
        # The history checker shares no code with the product, so deploy/test may use it.
        checker:
          <<: *floor
          files: ["${config-path}/internal/promises/**"]
          allow:
            - github.com/urbcast/urbcast/internal/promises
        # They use the public API, and small helpers.
        examples-and-tools:
          <<: *floor
          files:
            - "${config-path}/examples/**"
            - "${config-path}/tools/**"
            - "!${config-path}/tools/urbsim/**"
          allow:
            - github.com/urbcast/urbcast/examples
            - github.com/urbcast/urbcast/tools/
            - github.com/urbcast/urbcast/actors$
            - github.com/urbcast/urbcast/actors/actorstest
            - github.com/urbcast/urbcast/actors/httpapi
            - github.com/urbcast/urbcast/actors/remote
            - github.com/urbcast/urbcast/actors/kv
            - github.com/urbcast/urbcast/membership
            - github.com/urbcast/urbcast/storage
            - github.com/urbcast/urbcast/gen
            - github.com/urbcast/urbcast/internal/freeport
            - github.com/urbcast/urbcast/internal/textio
            - github.com/urbcast/urbcast/internal/version
        simulator:
          <<: *floor
          files: ["${config-path}/tools/urbsim/**"]
          allow:
            - github.com/urbcast/urbcast/tools/urbsim
            - github.com/urbcast/urbcast/actors$
            - github.com/urbcast/urbcast/actors/actorstest
            - github.com/urbcast/urbcast/actors/kv
            - github.com/urbcast/urbcast/membership
            - github.com/urbcast/urbcast/internal/
            - github.com/urbcast/urbcast/storage
            - github.com/urbcast/urbcast/gen
        httpapi:
          <<: *floor
          files: ["${config-path}/actors/httpapi/**"]
          allow:
            - github.com/urbcast/urbcast/actors
            - github.com/urbcast/urbcast/membership
            - github.com/urbcast/urbcast/internal/
            - github.com/urbcast/urbcast/storage
            - github.com/urbcast/urbcast/gen
        remote:
          <<: *floor
          files: ["${config-path}/actors/remote/**"]
          allow:
            - github.com/urbcast/urbcast/actors$
            - github.com/urbcast/urbcast/actors/actorstest
            - github.com/urbcast/urbcast/actors/remote
            - github.com/urbcast/urbcast/actors/kv
            - github.com/urbcast/urbcast/actors/internal/
            - github.com/urbcast/urbcast/membership
            - github.com/urbcast/urbcast/internal/
            - github.com/urbcast/urbcast/storage
            - github.com/urbcast/urbcast/gen
        kv:
          <<: *floor
          files: ["${config-path}/actors/kv/**"]
          allow:
            - github.com/urbcast/urbcast/actors$
            - github.com/urbcast/urbcast/actors/actorstest
            - github.com/urbcast/urbcast/actors/kv
            - github.com/urbcast/urbcast/actors/internal/
            - github.com/urbcast/urbcast/membership
            - github.com/urbcast/urbcast/internal/
            - github.com/urbcast/urbcast/storage
            - github.com/urbcast/urbcast/gen
        # With its helpers and fixtures under actors/internal.
        actors:
          <<: *floor
          files:
            - "${config-path}/actors/**"
            - "!${config-path}/actors/httpapi/**"
            - "!${config-path}/actors/remote/**"
            - "!${config-path}/actors/kv/**"
            - "!${config-path}/actors/internal/peer/**"
          allow:
            - github.com/urbcast/urbcast/actors$
            - github.com/urbcast/urbcast/actors/actorstest
            - github.com/urbcast/urbcast/actors/internal/
            - github.com/urbcast/urbcast/membership
            - github.com/urbcast/urbcast/internal/
            - github.com/urbcast/urbcast/storage
            - github.com/urbcast/urbcast/gen
        peer:
          <<: *floor
          files: ["${config-path}/actors/internal/peer/**"]
          allow:
            - github.com/urbcast/urbcast/actors/internal/peer
            - github.com/urbcast/urbcast/membership
            - github.com/urbcast/urbcast/internal/
            - github.com/urbcast/urbcast/storage
            - github.com/urbcast/urbcast/gen
        membership:
          <<: *floor
          files: ["${config-path}/membership/**"]
          allow:
            - github.com/urbcast/urbcast/membership
            - github.com/urbcast/urbcast/internal/
        internal:
          <<: *floor
          files: ["${config-path}/internal/**"]
          allow:
            - github.com/urbcast/urbcast/internal/
            - github.com/urbcast/urbcast/storage
            - github.com/urbcast/urbcast/gen
        storage:
          <<: *floor
          files: ["${config-path}/storage/**"]
          allow:
            - github.com/urbcast/urbcast/storage
        # It only runs the product.
        deploy:
          <<: *floor
          files: ["${config-path}/deploy/**"]
          allow:
            - github.com/urbcast/urbcast/internal/promises
            - github.com/urbcast/urbcast/internal/freeport
        # gen, and any new directory until it is given a floor.
        no-floor:
          <<: *floor
          files:
            - $all
            - "!${config-path}/cmd/**"
            - "!${config-path}/examples/**"
            - "!${config-path}/tools/**"
            - "!${config-path}/actors/**"
            - "!${config-path}/membership/**"
            - "!${config-path}/internal/**"
            - "!${config-path}/storage/**"
            - "!${config-path}/deploy/**"
    revive:
      rules:
        - name: exported
          arguments: [disableStutteringCheck]
        - name: package-comments
        - name: context-as-argument
          arguments:
            - allowTypesBefore: "*testing.T,testing.TB"
        - name: error-strings
        - name: indent-error-flow
        - name: receiver-naming
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
