site_name: femreflector
site_dir: build/site
exclude_docs: "*.py"
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Tutorials:
      - tutorials/laser.md
      - tutorials/led.md
      - tutorials/convergence.md
  - Designing:
      - gallery.md
      - one-face.md
      - layouts.md
      - real-light.md
      - waves.md
      - surfaces.md
      - tracing.md
      - tolerances.md
      - cad.md
  - Numerics:
      - method.md
      - studies.md
      - benchmarks.md
  - Reference:
      - problem-file.md
      - input-files.md
      - command-line.md
      - output.md
      - python.md
      - api.md
      - glossary.md
