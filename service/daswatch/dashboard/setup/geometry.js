// A fibre's even geometry, from two fields of a form.

export function geometryOf(firstDepth, spacing) {
  if (!spacing.value && firstDepth.value) throw new Error("A depth needs a spacing too.");
  return spacing.value
    ? { first_depth: Number(firstDepth.value), spacing: Number(spacing.value) }
    : null;
}
