// The scripts that `orch completion` prints. They only ask orch what to offer, so a saved one stays up to date.
// A step's name is data: no script lets its shell expand one.

const BASH = `_orch() {
  local line=\${COMP_LINE:0:COMP_POINT} words paths name
  # Not COMP_WORDS, which is split at each : and =. The x stands for the word at the cursor, which may be empty.
  read -a words <<<"\${line}x"
  local typed=\${words[\${#words[@]}-1]%x}
  typed=\${typed#[\\"\\']}
  words[\${#words[@]}-1]=$typed
  # bash replaces only what follows the last : or = of that word.
  local kept=\${typed%"\${typed##*[:=]}"}
  [[ $COMP_WORDBREAKS == *:* ]] || kept=
  COMPREPLY=()
  {
    read -r paths
    while IFS=$'\\t' read -r name _; do
      printf -v name %q "\${name#"$kept"}"
      COMPREPLY+=("$name")
    done
  } < <(orch __complete -- "\${words[@]:1}" 2>/dev/null)
  case $paths in
    files) compopt -o default 2>/dev/null ;;
    folders) compopt -o dirnames 2>/dev/null ;;
  esac
  return 0
}
complete -F _orch orch`;

const ZSH = `#compdef orch
_orch() {
  local -a answer offers
  local line
  answer=("\${(@f)$(orch __complete -- "\${(@Q)words[2,CURRENT-1]}" "\${(Q)PREFIX}" 2>/dev/null)}")
  for line in "\${(@)answer[2,-1]}"; do
    offers+=("\${\${\${\${line%%$'\\t'*}//\\\\/\\\\\\\\}//:/\\\\:}}\${\${line#*$'\\t'}:+:\${line#*$'\\t'}}")
  done
  (($#offers)) && _describe orch offers && return
  case $answer[1] in
    files) _files ;;
    folders) _files -/ ;;
    *) return 1 ;;
  esac
}
if [[ $funcstack[1] == _orch ]]; then
  _orch "$@"
else
  (($+functions[compdef])) || { autoload -Uz compinit && compinit; }
  compdef _orch orch
fi`;

const FISH = `function __orch_complete
    set -l words (commandline -opc)
    set -e words[1]
    set -l token (commandline -ct)
    set -l typed (string unescape -- "$token")
    set -l answer (orch __complete -- $words "$typed" 2>/dev/null)
    switch "$answer[1]"
        case files
            __fish_complete_path "$typed"
        case folders
            __fish_complete_directories "$typed"
    end
    set -q answer[2]; and printf '%s\\n' $answer[2..-1]
end
complete -c orch -f -a '(__orch_complete)'`;

export const SCRIPTS = { bash: BASH, zsh: ZSH, fish: FISH };
