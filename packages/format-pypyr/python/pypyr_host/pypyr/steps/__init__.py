"""The built-in steps. Their modules are made on demand, by _bridge/built_ins.py."""
