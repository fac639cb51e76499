# UNTRIED: this workflow has not yet run on GitHub. Remove this note once it has passed there.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  lint:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: make lint

  tests:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.10", target: test }
          - { python: "3.12", target: test-slicer-5.10 }
          - { python: "3.12", target: test-slicer-5.12 }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: make ${{ matrix.target }}
      - name: Fail if slicer-core does not load, since the scene tests would have skipped
        run: .venv*/bin/python -c "import slicer"

  other-systems:
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        os: [windows-2022, macos-14]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      # One command to a step, since PowerShell reports only the last one's failure.
      - name: The README's install
        run: python -m pip install .
      - name: The README's demo
        run: python -m jointprior demo
      - run: python -m pip install --editable ".[test,scene]"
      - name: Fail, rather than skip the scene tests, if slicer-core does not load
        run: python -c "import slicer"
      - run: python -m pytest --numprocesses 2 --dist loadfile

  desktop:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - name: Install a screen and Slicer's system libraries
        run: |
          sudo apt-get update -qq
          sudo apt-get install -y -qq xvfb xauth xdotool libglu1-mesa libpulse-mainloop-glib0 \
            libnss3 libasound2t64 qt5dxcb-plugin libsm6
      - name: Download the current Slicer release
        run: |
          mkdir "$RUNNER_TEMP/slicer"
          curl --fail --location "https://download.slicer.org/download?os=linux&stability=release" |
            tar -xz --strip-components=1 -C "$RUNNER_TEMP/slicer"
          echo "SLICER=$RUNNER_TEMP/slicer/Slicer" >> "$GITHUB_ENV"
      - run: make test ARGS=Testing/desktop
