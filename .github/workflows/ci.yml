name: CI

on:
  push: {branches: [main], tags: ["v*"]}
  pull_request:

permissions: {contents: read}

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    container:
      # Debian 12 with Go, as .ci/run expects. The router's tests make network namespaces.
      image: golang:1.26-bookworm
      options: --init --privileged
    steps:
      - uses: actions/checkout@v4
        with: {fetch-depth: 0, persist-credentials: false}
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: apt-get update -qq && apt-get install -qq --no-install-recommends python3-venv
      - uses: actions/setup-node@v4
        with: {node-version: "20"}
      - run: bash .ci/run
        # Compose publishes its ports on the runner's loopback, which a job container cannot reach.
        env: {SMOKE: "no"}

  smoke:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      # The upgrade test builds the first release's commit.
      - uses: actions/checkout@v4
        with: {fetch-depth: 0, persist-credentials: false}
      - uses: actions/setup-python@v5
        with: {python-version: "3.11"}
      # For Kubernetes' API server. The runner has kustomize and openssl.
      - uses: mamba-org/setup-micromamba@v2
        with: {init-shell: none}
      - run: make smoke

  image:
    strategy:
      matrix:
        # A runner of each kind, because the build compiles the planner's kernels, which is slow under emulation.
        include:
          - {arch: amd64, runner: ubuntu-24.04}
          - {arch: arm64, runner: ubuntu-24.04-arm}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 20
    env:
      ARCH: ${{ matrix.arch }}
    steps:
      - uses: actions/checkout@v4
        with: {persist-credentials: false}
      - name: Build the image, and start it
        run: |
          version=$(python3 -c 'import tomllib; print(tomllib.load(open("pyproject.toml", "rb"))["project"]["version"])')
          if [ "$GITHUB_REF_TYPE" = tag ] && [ "$GITHUB_REF_NAME" != "v$version" ]; then
            echo "::error::The tag is $GITHUB_REF_NAME, but pyproject.toml has the version $version."
            exit 1
          fi
          docker build --file deploy/Dockerfile --platform "linux/$ARCH" --tag "pathmarket:$ARCH" \
            --build-arg VERSION="$version" --build-arg REVISION="$GITHUB_SHA" \
            --label org.opencontainers.image.source="$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" .
          docker run --rm "pathmarket:$ARCH" --version
      - if: github.ref_type == 'tag'
        run: docker save --output "$ARCH.tar" "pathmarket:$ARCH"
      - if: github.ref_type == 'tag'
        uses: actions/upload-artifact@v4
        with:
          name: image-${{ matrix.arch }}
          path: ${{ matrix.arch }}.tar
          retention-days: 1

  # The only job that may write. It runs none of the repository's code.
  publish:
    if: github.ref_type == 'tag'
    needs: [checks, smoke, image]
    runs-on: ubuntu-latest
    timeout-minutes: 15
    permissions: {packages: write}
    env:
      REGISTRY: ${{ vars.REGISTRY }}
    steps:
      - if: env.REGISTRY == ''
        run: echo "::error::Set the repository's variable REGISTRY to the host of GitHub's container registry." && exit 1
      - uses: actions/download-artifact@v4
        with: {pattern: image-*, merge-multiple: true}
      - uses: docker/login-action@v3
        with:
          registry: ${{ env.REGISTRY }}
          username: ${{ github.actor }}
          password: ${{ github.token }}
      - name: Push both images under one name
        run: |
          # An image's name must be in lower case.
          image="$REGISTRY/${GITHUB_REPOSITORY,,}:${GITHUB_REF_NAME#v}"
          for arch in amd64 arm64; do
            docker load --input "$arch.tar"
            docker tag "pathmarket:$arch" "$image-$arch"
            docker push "$image-$arch"
          done
          docker buildx imagetools create --tag "$image" "$image-amd64" "$image-arm64"
