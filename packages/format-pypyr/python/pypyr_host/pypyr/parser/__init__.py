"""The built-in parsers. Their modules are made on demand, by _bridge/built_ins.py."""
