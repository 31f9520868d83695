# `make hooks` installs these. They use the tools in .venv, so they agree with `make lint`.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types_or: [python, pyi]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, pyi]
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^segmic2t/.*\.pyi?$
        pass_filenames: false
      - id: biome
        name: biome
        entry: .venv/node_modules/.bin/biome ci --error-on-warnings
        language: system
        types_or: [javascript, css]
        pass_filenames: false
