// The report's page: puts its parts together, and handles the keys and clicks that hold everywhere.

import type { PageData } from '../src/page-types.js';
import { followAddress } from './address.js';
import { details, failuresPanel } from './details.js';
import { el } from './dom.js';
import { GraphView } from './graph.js';
import { filterBar, heading } from './heading.js';
import { StepList } from './list.js';
import { stepAt } from './marks.js';
import { Model, tooltipOf } from './model.js';
import { Timeline } from './timeline.js';

const run = JSON.parse(document.getElementById('run')!.textContent!) as PageData;
const model = new Model(run);
const [filter, graph, list] = [filterBar(model), new GraphView(model), new StepList(model)];
const address = followAddress(model);

function selectNextFailure(): void {
  const { failures } = run;
  const next = failures[(failures.indexOf(model.selected?.id ?? -1) + 1) % failures.length];
  if (next !== undefined) model.select(run.steps[next], true);
}

function enterList(): void {
  list.focus();
  model.select(model.bestMatch);
}

function goBack(): void {
  if (model.selected && document.activeElement !== filter.input) model.select(undefined);
  else model.filter('', undefined);
}

const KEYS: Record<string, () => void> = {
  '/': () => filter.input.select(),
  j: () => model.move(1),
  k: () => model.move(-1),
  f: selectNextFailure,
  Escape: goBack,
};
const FILTER_KEYS: Record<string, () => void> = { Enter: enterList, ArrowDown: enterList, Escape: goBack };

document.title = `${run.file}: run ${run.id} ${run.status}`;
document.body.classList.toggle('short-path', model.hasShortPath);
document.body.append(
  heading(model),
  address.notice,
  filter.element,
  el('main', failuresPanel(model), graph.element, list.element, new Timeline(model).element, details(model)),
);
graph.start();
address.start();

addEventListener('click', (event) => {
  const step = stepAt(event, model);
  if (step && !(event.target as Element).matches('.toggle')) model.select(step);
});
addEventListener('pointerover', (event) => {
  const step = stepAt(event, model);
  document.body.title = step ? tooltipOf(step) : '';
});
addEventListener('keydown', (event) => {
  const action = (event.target === filter.input ? FILTER_KEYS : KEYS)[event.key];
  if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action();
});
