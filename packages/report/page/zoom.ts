// Zooming and dragging for a box that scrolls, by mouse, by buttons and by keys.

import { button, el } from './dom.js';

const STEP = 1.4;
const DRAG_FROM_PX = 4;

export interface Zoomable {
  /** Changes the scale by about this factor, and returns by how much it really did along each axis. */
  scaleBy(factor: number): { x: number; y: number };
  fit(): void;
}

function makeDraggable(box: HTMLElement): void {
  let travelled = 0;
  box.addEventListener('pointerdown', () => {
    travelled = 0;
  });
  box.addEventListener('pointermove', ({ buttons, pointerType, movementX, movementY }) => {
    if (buttons !== 1 || pointerType !== 'mouse') return;
    travelled += Math.abs(movementX) + Math.abs(movementY);
    box.scrollBy(-movementX, -movementY);
  });
  // The click that ends a drag selects nothing.
  const endDrag = (event: Event): void => {
    if (travelled > DRAG_FROM_PX) event.stopPropagation();
    travelled = 0;
  };
  box.addEventListener('click', endDrag, { capture: true });
}

/** Returns the buttons. */
export function zoomControls(box: HTMLElement, view: Zoomable): HTMLElement {
  function zoom(factor: number, left = box.clientWidth / 2, top = box.clientHeight / 2): void {
    const { scrollLeft, scrollTop } = box;
    const { x, y } = view.scaleBy(factor);
    box.scrollTo((scrollLeft + left) * x - left, (scrollTop + top) * y - top);
  }
  const actions: Record<string, () => void> = {
    '+': () => zoom(STEP),
    '=': () => zoom(STEP),
    '-': () => zoom(1 / STEP),
    '0': () => view.fit(),
  };
  box.tabIndex = 0;
  box.addEventListener('keydown', ({ key, ctrlKey, metaKey }) => !ctrlKey && !metaKey && actions[key]?.());
  box.addEventListener('wheel', (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    const { left, top } = box.getBoundingClientRect();
    zoom(Math.exp(-Math.max(-40, Math.min(40, event.deltaY)) / 120), event.clientX - left, event.clientY - top);
  });
  makeDraggable(box);
  return el(
    'div.zoom',
    button('', 'Zoom out (-)', actions['-']!, '−'),
    button('', 'Zoom in (+)', actions['+']!, '+'),
    button('', 'Fit (0)', actions['0']!, 'Fit'),
  );
}
