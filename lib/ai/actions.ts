'use server';

import { action } from '@/lib/http/action';
import * as field from '@/lib/http/fields';
import { fromCatalogue } from './catalogue';
import { byHand, priceModels, ratesInput, termsInput } from './prices';

export const priceFromCatalogue = action({
  access: 'admin',
  input: termsInput.extend({ models: field.lines(field.requiredText(200), 200) }),
  run: ({ models, ...terms }, { db }) => priceModels(db, models.map(fromCatalogue), terms),
});

export const priceByHand = action({
  access: 'admin',
  input: termsInput.extend({ models: field.requiredText(200), ...ratesInput.shape }),
  run: (form, { db }) => priceModels(db, [byHand(form.models, form)], form),
});
