import type { ReactNode } from 'react';
import { Checkbox, FieldError } from './fields';

interface Props {
  legend: string;
  name: string;
  options: readonly (readonly [value: string, label: string])[];
  checked: readonly string[];
  hint?: string;
}

/** Boxes that share a name, of which any can be ticked. */
export function Choices({ legend, name, options, checked, hint }: Props): ReactNode {
  return (
    <fieldset className="grid gap-1.5">
      <legend className="mb-1.5 font-medium">{legend}</legend>
      {hint && <p className="text-xs text-muted">{hint}</p>}
      {options.map(([value, label]) => (
        <Checkbox key={value} bare {...{ name, value, label }} defaultChecked={checked.includes(value)} />
      ))}
      <FieldError name={name} />
    </fieldset>
  );
}
