import { Argument, type Command } from 'commander';
import { addExample } from '../arguments.js';
import { STANDALONE_NAMES } from '../program.js';
import { candidatesFor } from './candidates.js';
import { INVOCATION, shellWords } from './invocation.js';

const NAMES = ['shoal', ...STANDALONE_NAMES.filter((name) => name.startsWith('mm'))].join(' ');
const ASK = `${shellWords(INVOCATION)} completion`;

/** Each asks Shoal at every Tab, so it needs no renewal when options change. With no candidates, it offers files. */
const SCRIPTS = {
  bash: `_shoal() {
  mapfile -t COMPREPLY < <(${ASK} bash -- "\${COMP_WORDS[@]:0:COMP_CWORD+1}" 2>/dev/null)
}
complete -o default -F _shoal ${NAMES}`,
  zsh: `#compdef ${NAMES}
_shoal() {
  local found=$(${ASK} zsh -- "\${(@)words[1,CURRENT]}" 2>/dev/null)
  if [[ -n $found ]]; then compadd -- "\${(@f)found}"; else _files; fi
}
if [[ $funcstack[1] == _shoal ]]; then _shoal; else compdef _shoal ${NAMES}; fi`,
  fish: `function __shoal_complete
  set -l current (commandline -ct)
  ${ASK} fish -- (commandline -opc) "$current" 2>/dev/null | string match -r '.+'
  or __fish_complete_path "$current"
end
for name in ${NAMES}
  complete -c $name -f -a '(__shoal_complete)'
end`,
};

export function define(command: Command): void {
  addExample(
    command,
    'shoal completion bash > /etc/bash_completion.d/shoal',
    'shoal completion zsh > /usr/local/share/zsh/site-functions/_shoal',
    'shoal completion fish > /etc/fish/conf.d/shoal.fish',
  )
    .addArgument(new Argument('<shell>', 'the shell that is to read it').choices(Object.keys(SCRIPTS)))
    .argument('[words...]', 'after --, a command line: print what its last word could become, as the script does')
    .action(async (shell: keyof typeof SCRIPTS, words: string[]) => {
      for (const line of words.length > 0 ? await candidatesFor(words) : [SCRIPTS[shell]]) console.log(line);
    });
}
