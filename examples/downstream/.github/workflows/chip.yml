name: chip
on: [push, pull_request]
permissions:
  contents: read
jobs:
  emulate:
    runs-on: ubuntu-latest
    strategy:
      matrix:
        python: ["3.10", "3.13"]
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - name: Install
        run: python -m pip install vendor/snnhw-*.whl pytest
      - name: Compile
        run: snnhw compile model.onnx --target loihi2 --out build/compiled.onnx
      - name: Check with pytest
        run: python -m pytest --junitxml build/pytest.xml
      - name: Check from the command line
        run: >-
          snnhw check build/compiled.onnx --data test.csv
          --fits --min-accuracy 0.95 --agree --snapshot tests/snapshots/spikes.json
          --min-chip-accuracy 0.8 --mismatch chip.yaml --max-operations 320
          --junit build/check.xml
      - uses: actions/upload-artifact@v6
        if: always()
        with:
          name: results-${{ matrix.python }}
          path: build/*.xml
