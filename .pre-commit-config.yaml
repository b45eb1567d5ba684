# `make hooks` installs these. They run the tools in .venv, so a commit is checked with the same
# versions as CI uses, which constraints.txt pins.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types: [python]
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^(stream|producers|consumers|wattcast|training)/.*\.py$
        pass_filenames: false
      - id: import-layers
        name: layers of imports
        entry: .venv/bin/lint-imports --no-cache
        language: system
        types: [python]
        pass_filenames: false
