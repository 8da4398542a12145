// Providers' prices, from @pydantic/genai-prices. They only propose: what is charged is in Postgres.
import 'server-only';
import {
  calcPrice,
  findProvider,
  waitForUpdate,
  type MatchLogic,
  type ModelInfo,
  type ModelPrice,
} from '@pydantic/genai-prices';
import { Refusal } from '@/lib/http/refusal';
import type { PriceRule } from '@/lib/pricing/schemas';

/** As public.admin_price_models takes it. */
export interface ModelPrices {
  operation: string;
  name: string;
  dollars: PriceRule;
}

const refuse = (message: string): Refusal => Refusal.field('models', message);
const VERSION_SUFFIX = /[-@](\d{4}-\d\d-\d\d|\d{8}|latest|v\d:\d)$/;

/** `PROVIDER/MODEL` for every model that has all of these words in its name. */
export async function searchCatalogue(words: string): Promise<string[]> {
  const wanted = words.toLowerCase().split(/\s+/);
  // The bundled list. Nothing is fetched.
  return ((await waitForUpdate()) ?? [])
    .flatMap(({ id, models }) =>
      models
        // Some entries have a label for an id, such as Bedrock's "regional.…", which no provider answers to.
        .flatMap((model) => (calcPrice({}, model.id, { providerId: id }) ? model.id : namesIn(model.match)))
        .map((model) => `${id}/${model}`),
    )
    .filter((name) => wanted.every((word) => name.toLowerCase().includes(word)));
}

/** The catalogue's prices today, for `PROVIDER/MODEL`. It throws, by name, if they cannot be charged by the token. */
export function fromCatalogue(name: string): ModelPrices {
  const [providerId, modelId] = splitName(name);
  const found = findProvider({ providerId }) && calcPrice({}, modelId, { providerId });
  // The catalogue also matches by prefix, which would price a model that it has never heard of.
  const names = found ? [found.model.id, ...namesIn(found.model.match)].map((one) => one.toLowerCase()) : [];
  if (
    !found ||
    ![modelId, modelId.replace(VERSION_SUFFIX, '')].some((one) => names.includes(one.toLowerCase()))
  ) {
    const nearest = found ? ` The nearest is ${providerId}/${found.model.id}.` : '';
    throw refuse(`The catalogue has no model ${name}.${nearest} You can enter its prices by hand.`);
  }

  const problem = problemOf(found.model, found.model_price);
  if (problem) throw refuse(`${name} ${problem}. You can enter its prices by hand.`);
  return toModel(name, found.model_price);
}

/** A model from its prices in dollars for a million tokens. Cached tokens cost what input does, unless told. */
export function toModel(name: string, prices: ModelPrice): ModelPrices {
  const { input_mtok: input, requests_kcount: requests } = prices;
  const rates = Object.entries({
    input_tokens: input,
    ...(prices.output_mtok !== undefined && {
      cache_read_tokens: prices.cache_read_mtok ?? input,
      cache_write_tokens: prices.cache_write_mtok ?? input,
      output_tokens: prices.output_mtok,
    }),
  });
  const meters = rates.map(([meter, price]) => ({
    name: meter,
    per: 1_000_000,
    ...(typeof price === 'object' ? { rate: price.base, long_rate: price.tiers[0]?.price } : { rate: price }),
  }));
  const base = typeof requests === 'number' ? Number(`${requests}e-3`) : undefined;
  const dollars = { base, long_prompt: thresholdsOf(prices)[0], meters };
  return { operation: `ai:${name}`, name: splitName(name)[1], dollars };
}

function splitName(name: string): [provider: string, model: string] {
  const [, provider, model] = /^([\w.-]+)\/([\w.:/@-]+)$/.exec(name.slice(0, 200)) ?? [];
  if (!provider || !model || name.length > 97)
    throw refuse(
      `"${name.slice(0, 100)}" cannot be an operation. A model is named PROVIDER/MODEL, like openai/gpt-5.`,
    );
  return [provider, model];
}

function namesIn(match: MatchLogic): string[] {
  if ('or' in match) return match.or.flatMap(namesIn);
  if ('and' in match) return match.and.flatMap(namesIn);
  if ('contains' in match) return [match.contains];
  return 'equals' in match ? [match.equals] : 'starts_with' in match ? [match.starts_with] : [];
}

function thresholdsOf(prices: ModelPrice): number[] {
  const tiers = Object.values(prices).flatMap((price) => (typeof price === 'object' ? price.tiers : []));
  return [...new Set(tiers.map(({ start }) => start))];
}

function problemOf(model: ModelInfo, prices: ModelPrice): string | null {
  if (!prices.input_mtok) return 'has no price for input tokens in the catalogue';
  if (
    Array.isArray(model.prices) &&
    model.prices.some(({ constraint }) => constraint?.type === 'time_of_date')
  )
    return 'has a price that changes with the hour';
  if (prices.output_image_mtok ?? prices.output_audio_mtok ?? prices.output_video_mtok)
    return 'prices its images, audio or video apart';
  if (prices.output_reasoning_mtok ?? prices.output_citation_mtok)
    return 'prices its reasoning or citations apart';
  return thresholdsOf(prices).length > 1 ? 'has more than one price for long prompts' : null;
}
