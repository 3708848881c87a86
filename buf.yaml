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
  # The release had no go_package, so nobody imports a path that it chose: whoever generated Go had to map
  # each file with an M flag, which still decides the path. Remove this after the next `make baseline`.
  except:
    - FILE_SAME_GO_PACKAGE
