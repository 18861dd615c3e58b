/// <reference lib="dom" />
/// <reference lib="dom.iterable" />

/** Finds an element that index.html is known to have. */
export function find<T extends Element = HTMLElement>(
  selector: string,
  root: ParentNode = document,
): T {
  return root.querySelector<T>(selector)!;
}

/** Copies the element inside a `<template>`. */
export function copy<T extends Element = HTMLElement>(selector: string): T {
  const { content } = find<HTMLTemplateElement>(selector);
  return content.firstElementChild!.cloneNode(true) as T;
}

/** Fills each `data-text` element with the value of its name, as plain text. */
export function fill(
  root: ParentNode,
  values: Record<string, string | number>,
): void {
  for (const [name, value] of Object.entries(values)) {
    const element = find(`[data-text="${name}"]`, root);
    // Writing the same text again would drop the user's selection.
    if (element.textContent !== `${value}`) element.textContent = `${value}`;
  }
}
