#!/bin/sh
':' //; trap 'orch_heard=1' HUP; orch_heard=; kill -HUP $$; trap - HUP; [ "$orch_heard" ] || export ORCH_NOHUP=1
':' //; [ "$BASH_VERSION" ] || export ORCH_ODD_VARIABLES="$(sed -zn '/^[A-Za-z_][A-Za-z0-9_]*=/!s/$/\x01/p' /proc/$$/environ 2>/dev/null)"
':' //; exec node "$0" "$@"
