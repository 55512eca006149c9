// Builds elements. Strings become text nodes, so nothing that a step wrote is ever read as markup.

export type Child = Node | string | false | undefined;

/** `name` is a tag with its classes, as in `div.card.wide`. */
export function el(name: string, ...children: Child[]): HTMLElement {
  const [tag = 'div', ...classes] = name.split('.');
  const element = document.createElement(tag);
  element.className = classes.join(' ');
  return fill(element, children);
}

export function fill<E extends Element>(element: E, children: Iterable<Child>): E {
  element.replaceChildren();
  for (const child of children) if (child) element.append(child);
  return element;
}

export function withAttributes<E extends Element>(element: E, attributes: Record<string, string | number>): E {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  return element;
}

export function svg(tag: string, attributes: Record<string, string | number>): SVGElement {
  return withAttributes(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes);
}

export function button(name: string, label: string, onClick: () => void, ...children: Child[]): HTMLElement {
  const element = withAttributes(el(`button${name}`, ...children), { title: label, 'aria-label': label });
  element.addEventListener('click', onClick);
  return element;
}

export type Pixels = Partial<Record<'left' | 'top' | 'width' | 'height', number>>;

export function place(element: HTMLElement, pixels: Pixels): HTMLElement {
  for (const [side, value] of Object.entries(pixels)) element.style.setProperty(side, `${value}px`);
  return element;
}

export function panel(name: string, title: string, tools: Child[], body: HTMLElement): HTMLElement {
  const section = el(`section.panel.${name}`, el('header', el('h2', title), ...tools), body);
  return withAttributes(section, { 'aria-label': title });
}

/** Where the panels stand in one column, and fingers do the pointing. narrow.css has the same width. */
export const NARROW = matchMedia('(width < 1000px)');

export function count(number: number): string {
  return number.toLocaleString('en');
}
