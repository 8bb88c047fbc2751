// Prints every mutant of the files that it is given, as JSON. Each replaces one stretch of text.
// Stryker has no mutator for numbers, which are a third of the mutants here.

import { readFileSync } from "node:fs";

import { parse } from "acorn";
import { full } from "acorn-walk";

const OPERATORS = {
  "+": "-", "-": "+", "*": "/", "/": "*", "%": "*", "**": "*",
  "<": "<= >=", "<=": "< >", ">": ">= <=", ">=": "> <", "===": "!==", "!==": "===",
  "&&": "||", "||": "&&", "+=": "-=", "-=": "+=", "??=": "=",
}; // prettier-ignore
const METHODS = {
  min: "max",
  max: "min",
  floor: "ceil",
  ceil: "floor",
  every: "some",
  some: "every",
};

function* changes(node, source) {
  const { type, left, right, operator } = node;
  if (left && right && OPERATORS[operator]) {
    const start = source.indexOf(operator, left.end);
    for (const text of OPERATORS[operator].split(" "))
      yield ["operator", { start, end: start + operator.length }, text];
  }
  if (type === "UnaryExpression" && "!-".includes(operator))
    yield ["operator", { start: node.start, end: node.start + 1 }, ""];
  if (type === "MemberExpression" && Object.hasOwn(METHODS, node.property.name ?? ""))
    yield ["operator", node.property, METHODS[node.property.name]];
  if (type === "Literal" && typeof node.value === "number")
    for (const step of [1, -1]) yield ["constant", node, `(${node.value + step})`];
  if (type === "Literal" && typeof node.value === "boolean")
    yield ["constant", node, `${!node.value}`];
  if (type === "ExpressionStatement") yield ["removal", node, ";"];
  if (type === "IfStatement") yield ["removal", node.test, "false"];
}

const mutants = [];
for (const file of process.argv.slice(2)) {
  const source = readFileSync(file, "utf8");
  full(parse(source, { ecmaVersion: "latest", sourceType: "module" }), (node) => {
    for (const [kind, { start, end }, text] of changes(node, source))
      mutants.push({ file, kind, start, end, text });
  });
}
console.log(JSON.stringify(mutants));
