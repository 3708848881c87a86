version: v2
modules:
  - path: proto
lint:
  use:
    - STANDARD
    - COMMENTS
  # Its package is not ours to name.
  ignore:
    - proto/google
breaking:
  use:
    - FILE
