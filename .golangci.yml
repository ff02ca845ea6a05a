version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - gocritic
    - intrange
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
  settings:
    errcheck:
      # A message that cannot be printed has nowhere to be reported. Results go through a writer
      # whose first error fails the command.
      exclude-functions: [fmt.Fprint, fmt.Fprintf, fmt.Fprintln]
    nolintlint:
      require-explanation: true
      require-specific: true
    depguard:
      # Imports point down: cmd, internal, manifest, store, chunker, rolling.
      rules:
        internal:
          files: ["${base-path}/internal/**"]
          deny:
            - {pkg: peel/cmd, desc: jobs know nothing of the command line}
            - {pkg: github.com/spf13/cobra, desc: jobs know nothing of the command line}
        manifest:
          files: ["${base-path}/manifest/**"]
          deny:
            - {pkg: peel/cmd, desc: imports point down}
            - {pkg: peel/internal, desc: imports point down}
        store:
          files: ["${base-path}/store/**"]
          deny:
            - {pkg: peel/cmd, desc: imports point down}
            - {pkg: peel/internal, desc: imports point down}
            - {pkg: peel/manifest, desc: the store knows nothing of files}
        backend:
          files: ["${base-path}/store/backend/**"]
          list-mode: lax
          allow: [peel/store/backend]
          deny:
            - {pkg: peel/, desc: backends know nothing of chunks}
        chunker:
          files: ["${base-path}/chunker/**"]
          list-mode: lax
          allow: [peel/rolling, peel/chunker]
          deny:
            - {pkg: peel/, desc: imports point down}
        rolling:
          files: ["${base-path}/rolling/**"]
          list-mode: lax
          allow: [peel/rolling]
          deny:
            - {pkg: peel/, desc: rolling stands alone}
        mwhc:
          files: ["${base-path}/store/mwhc/**"]
          list-mode: lax
          allow: [peel/store/mwhc]
          deny:
            - {pkg: peel/, desc: mwhc stands alone}
        production:
          files: ["!$test"]
          deny:
            - {pkg: testing, desc: only tests import testing}
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
