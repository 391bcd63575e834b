import { COMMANDS } from "./commands.ts";
import { type Command, flagName } from "./parser.ts";
import { bold, outputWidth } from "../output/terminal.ts";

const MAX_WIDTH = 110;
const FLAG_WIDTH = 30;
const COMMAND_WIDTH = 16;

export function generalHelp(): string[] {
  return [
    "silt streams Kafka topics and landing folders into Delta Lake tables.",
    "",
    `${bold("Usage:")} silt COMMAND [FLAGS]`,
    "",
    bold("Commands:"),
    ...Object.entries(COMMANDS).flatMap(([name, { summary }]) => formatEntry(name, summary, COMMAND_WIDTH)),
    "",
    bold("Examples:"),
    ...formatEntry("silt ingest", "Ingest a bundled sample", FLAG_WIDTH),
    ...formatEntry("silt ingest --help", "List a command's flags", FLAG_WIDTH),
    ...formatEntry("silt --version", "Print silt's version", FLAG_WIDTH),
    "",
    ...wrap("Exit status: 0 done; 1 failed; 2 wrong usage; 3 done, but some input was set aside.", 0),
  ];
}

export function commandHelp(name: string, { summary, usage, flags, examples }: Command): string[] {
  return [
    `${summary}.`,
    "",
    `${bold("Usage:")} silt ${name} ${usage}`,
    "",
    bold("Flags:"),
    ...Object.entries(flags).flatMap(([option, { value, help, repeatable }]) => {
      const term = value ? `${flagName(option)} ${value}` : flagName(option);
      return formatEntry(term, repeatable ? `${help} Repeatable.` : help, FLAG_WIDTH);
    }),
    "",
    bold(examples.length > 1 ? "Examples:" : "Example:"),
    ...examples.map((example) => `  silt ${example}`),
  ];
}

/** A term with its description beside it, or below it if the term is too long. */
function formatEntry(term: string, description: string, indent: number): string[] {
  const head = `  ${term}  `.padEnd(indent);
  const [first, ...rest] = wrap(description, indent);
  return head.length > indent ? [head.trimEnd(), first, ...rest] : [head + first.trimStart(), ...rest];
}

function wrap(text: string, indent: number): string[] {
  const width = Math.max(20, Math.min(outputWidth(), MAX_WIDTH) - indent);
  // As many whole words as fit, or else one word that is too long.
  const lines = text.match(new RegExp(`\\S.{0,${width - 1}}(?= |$)|\\S+`, "g")) ?? [];
  return lines.map((line) => " ".repeat(indent) + line);
}
