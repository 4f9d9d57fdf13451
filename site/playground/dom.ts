type Child = Node | string | false | undefined;

/** Makes an element. Strings become text, never markup. `attributes` may be just the class. */
export function element<K extends keyof HTMLElementTagNameMap>(
  tag: K,
  attributes: string | Record<string, string> = {},
  ...children: Child[]
): HTMLElementTagNameMap[K] {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(typeof attributes === 'string' ? { class: attributes } : attributes))
    made.setAttribute(name, value);
  made.append(...children.filter((child) => child !== false && child !== undefined));
  return made;
}

/** An element that the page is known to have. */
export const find = <T extends HTMLElement = HTMLElement>(selector: string): T => document.querySelector<T>(selector)!;

/** Copies text, and says on the button for a moment whether that worked. */
export async function copyFrom(button: HTMLElement, text: string, otherwise: string): Promise<void> {
  const label = (button.dataset.label ??= button.textContent);
  try {
    await navigator.clipboard.writeText(text);
    button.textContent = 'Copied';
  } catch {
    button.textContent = otherwise;
  }
  setTimeout(() => (button.textContent = label), 2000);
}
