"""`jaxmsuq run`: a study that a TOML file describes. `docs/command-line.md` lists its keys.

`tables` reads the file and checks its keys. `medium`, `wells`, `methods` and `output` interpret
the tables, `study` joins them, and `run` solves it and has `report` write the results.
"""
