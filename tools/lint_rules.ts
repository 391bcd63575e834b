/** Lint rules that keep the source readable one step at a time. They apply to `src/` only. */
type Rule = Deno.lint.Rule;

function inSource(create: Rule["create"]): Rule {
  return {
    create(context) {
      const path = `/${context.filename.replaceAll("\\", "/").slice(Deno.cwd().length + 1)}`;
      return path.startsWith("/src/") ? create(context) : {};
    },
  };
}

const oneDeclaration = inSource((context) => ({
  VariableDeclaration(node) {
    if (node.declarations.length < 2 || node.parent.type === "ForStatement") return;
    const keyword = `${node.parent.type === "ExportNamedDeclaration" ? "export " : ""}${node.kind}`;
    const declarations = node.declarations.map((each) => context.sourceCode.getText(each));
    context.report({
      node,
      message: "Give each declaration a statement of its own.",
      fix: (fixer) => fixer.replaceText(node, `${node.kind} ${declarations.join(`;\n${keyword} `)};`),
    });
  },
}));

const noCommaOperator = inSource((context) => ({
  SequenceExpression(node) {
    if (node.parent.type !== "ForStatement") context.report({ node, message: "Write separate statements." });
  },
}));

const noAssignmentInExpression = inSource((context) => ({
  AssignmentExpression(node) {
    const owner = node.parent.type === "SequenceExpression" ? node.parent.parent : node.parent;
    if (["ExpressionStatement", "ForStatement"].includes(owner.type)) return;
    context.report({ node, message: "Assign in a statement of its own." });
  },
}));

const bracketAndInOr = inSource((context) => ({
  LogicalExpression(node) {
    if (node.operator !== "&&" || node.parent.type !== "LogicalExpression" || node.parent.operator !== "||") return;
    const { text } = context.sourceCode;
    const [start, end] = node.range;
    if (text.slice(0, start).trimEnd().endsWith("(") && text.slice(end).trimStart().startsWith(")")) return;
    context.report({
      node,
      message: "Put brackets where && meets ||.",
      fix: (fixer) => fixer.replaceText(node, `(${context.sourceCode.getText(node)})`),
    });
  },
}));

const plugin: Deno.lint.Plugin = {
  name: "silt",
  rules: {
    "one-declaration": oneDeclaration,
    "no-comma-operator": noCommaOperator,
    "no-assignment-in-expression": noAssignmentInExpression,
    "bracket-and-in-or": bracketAndInOr,
  },
};

export default plugin;
