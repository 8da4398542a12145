interface Binding {
  value: string;
  onChange: (event: { target: { value: string } }) => void;
}

/** Makes the props that tie an input to one text of a draft. */
export function bindTo<Draft>(
  draft: Draft,
  onChange: (draft: Draft) => void,
): (name: keyof Draft) => Binding {
  return (name) => ({
    value: String(draft[name]),
    onChange: ({ target }) => onChange({ ...draft, [name]: target.value }),
  });
}
