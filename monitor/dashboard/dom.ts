/// <reference lib="dom" />
/// <reference lib="dom.iterable" />

/** The colour of a text, as `page.css` defines it. */
export type Tone = "quiet" | "good" | "busy" | "warn" | "bad";

/** Finds an element that `index.html` is known to have. */
export function byId<T = HTMLElement>(id: string): T {
  return document.getElementById(id) as T;
}

/**
 * Everything from the server is shown through this, and so stays text. A text
 * that has not changed is left alone, or a selection in it would be lost.
 */
export function show(element: HTMLElement, text: string, tone?: Tone): void {
  if (element.textContent !== text) element.textContent = text;
  if (tone) element.dataset.tone = tone;
  else delete element.dataset.tone;
}

/** A copy of the element in a `<template>`. Its parts are named by `data-part`. */
export class View {
  readonly root: HTMLElement;
  readonly #parts = new Map<string, HTMLElement>();

  constructor(templateId: string) {
    const { content } = byId<HTMLTemplateElement>(templateId);
    this.root = content.firstElementChild!.cloneNode(true) as HTMLElement;
    for (const part of this.root.querySelectorAll<HTMLElement>("[data-part]")) {
      this.#parts.set(part.dataset.part!, part);
    }
  }

  part<T = HTMLElement>(name: string): T {
    return this.#parts.get(name) as T;
  }

  show(name: string, text: string, tone?: Tone): void {
    show(this.part(name), text, tone);
  }
}
