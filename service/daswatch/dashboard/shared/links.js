// The page's addresses. All that a view shows follows from the part after "#".

export const linked = () => new URLSearchParams(location.hash.slice(1));

/** Members that are null are left out. */
export function link(members) {
  return `#${new URLSearchParams(Object.entries(members).filter(([, value]) => value != null))}`;
}

export const eventLink = (id) => link({ event: id });
