// The edges that lead to single instances, and so into and out of the open flows of one level.

import { type Box, CARD_HEIGHT, GROUP_PADDING, type Level, type Link } from './layout.js';

/** A box inside a group, placed as the group is. */
function within(group: Box, box: Box): Box {
  return { ...box, left: group.left + GROUP_PADDING + box.left, top: group.top + CARD_HEIGHT + box.top };
}

/** Those of which both ends can be seen. */
export function instanceLinks({ boxes }: Level): Link[] {
  const inner = boxes.flatMap((group) => group.inner?.boxes.map((box) => within(group, box)) ?? []);
  const byId = new Map(inner.map((box) => [box.step.id, box]));
  return [...boxes, ...inner].flatMap((to) =>
    (to.step.linkedTo ?? []).flatMap((id) =>
      byId.has(id) ? { from: byId.get(id)!, to, kind: 'instance' as const } : [],
    ),
  );
}
