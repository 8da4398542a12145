// How much a call may write, and the parameters that keep it to that whatever its provider options say.
import type { JSONObject, JSONValue, LanguageModelV4, LanguageModelV4CallOptions } from '@ai-sdk/provider';
import { findBudget, isObject, LEAST_BUDGET } from './thinking-budget';

type Params = LanguageModelV4CallOptions;

const DEFAULT_OUTPUT_TOKENS = 8192;
/** Less than this is seldom an answer. A call that asks for reasoning needs the least budget on top. */
const LEAST_OUTPUT_TOKENS = 256;

const LIMIT_OPTION = /^(max_?(completion_?|output_?|new_?)?tokens|n(um)?_predict)$/i;
const COPIES_OPTION = /^(n|best_?of|candidate_?count)$/i;
/** Where a compatible server's options nest a limit. Any other object is the builder's own data. */
const NESTED_OPTIONS = /^(options|extra_?body|(generation|inference)_?config|additionalModelRequestFields)$/i;

export interface OutputPlan {
  most: number;
  least: number;
  /** The parameters for a call that may write this many tokens, reasoning included. */
  paramsFor(tokens: number): Params;
}

export function planOutput(model: LanguageModelV4, params: Params, leastOutputTokens?: number): OutputPlan {
  const answer = params.maxOutputTokens ?? DEFAULT_OUTPUT_TOKENS;
  const isReasoning = !['none', 'provider-default', undefined].includes(params.reasoning);
  const budget = findBudget(model, params, isReasoning);
  const floor = leastOutputTokens ?? LEAST_OUTPUT_TOKENS + (isReasoning && !budget ? LEAST_BUDGET : 0);
  const leastAnswer = Math.max(Math.min(floor, answer), 1);
  const leastBudget = Math.min(LEAST_BUDGET, budget?.tokens ?? 0);
  const most = answer + (budget?.tokens ?? 0);

  return {
    most,
    least: leastAnswer + leastBudget,
    paramsFor(tokens) {
      const share = Math.floor(((budget?.tokens ?? 0) * tokens) / most);
      const thinking = Math.min(Math.max(share, leastBudget), tokens - leastAnswer);
      const limit = budget?.isOnTop ? tokens - thinking : tokens;
      const options = Object.entries({ ...params.providerOptions, ...budget?.optionsFor(thinking) });
      const providerOptions = Object.fromEntries(options.map(([name, given]) => [name, clamp(given, limit)]));
      return { ...params, maxOutputTokens: limit, providerOptions };
    },
  };
}

/** Options can lower the limit, but neither raise it nor ask for several answers. */
function clamp(options: JSONObject, limit: number): JSONObject {
  return Object.fromEntries(
    Object.entries(options).map(([name, value]): [string, JSONValue | undefined] => {
      if (isObject(value)) return [name, NESTED_OPTIONS.test(name) ? clamp(value, limit) : value];
      if (COPIES_OPTION.test(name)) return [name, 1];
      if (!LIMIT_OPTION.test(name)) return [name, value];
      return [name, typeof value === 'number' && value >= 1 ? Math.min(value, limit) : limit];
    }),
  );
}
