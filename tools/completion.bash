# Bash completion for purlin. The words come from the command's own help, so they are never out of date.
_purlin() {
  local typed=${COMP_WORDS[COMP_CWORD]} words=
  if ((COMP_CWORD == 1)); then
    words="--help --version $("$1" --help | sed -n '/^Commands:/,/^$/s/^  \([a-z]*\).*/\1/p')"
  elif [[ $typed == -* ]]; then
    words=$("$1" "${COMP_WORDS[1]}" --help 2>/dev/null </dev/null | sed '/^Example:/,$d' |
      grep -oE '(^ +|, ?)--?[a-z][a-z_-]*' | tr -d ' ,')
  fi
  mapfile -t COMPREPLY < <(compgen -W "$words" -- "$typed")
}
complete -o default -F _purlin purlin
