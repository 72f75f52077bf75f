version: "2"
linters:
  default: standard
  enable:
    - errorlint
    - gocritic
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
  settings:
    errcheck:
      exclude-functions:
        - (hash.Hash).Write # never fails
    revive:
      rules:
        - name: exported
        - name: package-comments
        - name: error-strings
        - name: var-naming
  exclusions:
    generated: strict
    rules:
      # The //line directives of twins are taken for comments of their originals.
      - path: ^examples/
        text: commentFormatting
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
