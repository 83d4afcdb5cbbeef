# Commands, options, scenes and plugins all come from the program, so this cannot go out of date.
_fadescope() {
    local program=$1 word=$2 command=${COMP_WORDS[1]} choices=
    if ((COMP_CWORD == 1)); then
        choices=$("$program" --help | awk '/^  [a-z]/ {print $1}')
    elif [[ $word == -* ]]; then
        choices=$("$program" "$command" --help 2>/dev/null | grep -oE '^ {2}.{4}--[a-z-]+' | cut -c7-)
    elif [[ $3 != -* && $command == demo ]]; then
        choices=$("$program" demo --list | awk '{print $1}')
    elif [[ $3 != -* && $command == plugins ]]; then
        choices=$("$program" plugins 2>/dev/null | awk '/^  [a-z]/ {print $1}')
    fi
    mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word")
}
complete -o default -F _fadescope fadescope
