# The launcher's part of .ci/run, which sources this file.

# Debian's make and ninja are too old for a jobserver with a name. They stay off PATH, so that both kinds are tried.
install_launcher_tools() {
  from_conda newer-tools ninja 'make>=4.4' 'ninja>=1.13'
  export ORCH_TEST_NEWER_TOOLS=$tools/newer-tools/bin
  # rustup's cargo would look for its toolchain in the tests' empty home.
  [[ ! -d $HOME/.rustup ]] || export RUSTUP_HOME=${RUSTUP_HOME:-$HOME/.rustup}
}

# Builds it with warnings as errors, and runs its tests on a build with sanitizers. $1 is a folder to work in.
check_launcher() {
  node scripts/launcher.js "$1/strict" -Werror
  # The sanitizers' options are built in, as the launcher's variables are the steps'. Its errors go to no terminal.
  cat > "$1/options.c" <<END
const char *__asan_default_options(void) { return "log_path=$1/report:detect_leaks=0"; }
const char *__ubsan_default_options(void) { return "log_path=$1/report:print_stacktrace=1"; }
END
  node scripts/launcher.js "$1/orch-launcher" -g -fsanitize=address,undefined -fno-sanitize-recover=all "$1/options.c"
  local status=0
  ORCH_LAUNCHER=$1/orch-launcher npx vitest run packages/process --exclude '**/jobserver.test.ts' || status=$?
  ! cat "$1"/report.* 2>/dev/null && return "$status"
}
