// How much a call may write, and the parameters that keep it to that whatever its provider options say.
import type { JSONObject, JSONValue, LanguageModelV4, LanguageModelV4CallOptions } from '@ai-sdk/provider';

type Params = LanguageModelV4CallOptions;

const DEFAULT_OUTPUT_TOKENS = 8192;
/** Less than this is seldom an answer. A call that asks for reasoning needs the least budget on top. */
const LEAST_OUTPUT_TOKENS = 256;
const LEAST_BUDGET = 1024;
const BUDGETS: Record<string, number> = { minimal: 1024, low: 2048, medium: 4096, high: 8192 };
const LARGEST_BUDGET = 16_384;

const LIMIT_OPTION = /^(max_?(completion_?|output_?|new_?)?tokens|n(um)?_predict)$/i;
const COPIES_OPTION = /^(n|best_?of|candidate_?count)$/i;
/** Later Claude models think within their output limit. */
const BUDGETED_CLAUDE = /claude-(3|[a-z]+-4([-.][015]\b|-\d{8}|@|$))/;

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
      const options = { ...params.providerOptions, ...budget?.optionsFor(thinking) };
      return {
        ...params,
        maxOutputTokens: tokens - thinking,
        providerOptions: clamp(options, tokens - thinking) as Params['providerOptions'],
      };
    },
  };
}

interface Budget {
  tokens: number;
  optionsFor(tokens: number): Record<string, JSONObject>;
}

/** A thinking budget, which Anthropic's and Bedrock's providers send on top of the output limit. */
function findBudget(
  { provider, modelId }: LanguageModelV4,
  params: Params,
  isReasoning: boolean,
): Budget | null {
  const all = params.providerOptions ?? {};
  const given = Object.keys(all).flatMap((name) =>
    ['thinking', 'reasoningConfig'].flatMap((field) => {
      const value = all[name]?.[field];
      return isObject(value) && value.type ? [{ name, field, value }] : [];
    }),
  );
  const isClaude = modelId.includes('claude');
  const isBudgeted = isClaude ? BUDGETED_CLAUDE.test(modelId) : /anthropic|\.messages$/.test(provider);
  // Left to itself, the provider would make the budget a share of the model's own limit.
  if (given.length === 0 && isReasoning && isBudgeted) {
    const value = { type: 'enabled', budgetTokens: BUDGETS[params.reasoning ?? ''] ?? LARGEST_BUDGET };
    const isBedrock = provider === 'amazon-bedrock';
    given.push({
      name: isBedrock ? 'bedrock' : 'anthropic',
      field: isBedrock ? 'reasoningConfig' : 'thinking',
      value,
    });
  }

  // A compatible server's `thinking` is a switch of its own, and takes no budget.
  const enabled = given.filter(
    ({ value }) => value.type === 'enabled' && (isClaude || isBudgeted || value.budgetTokens),
  );
  if (enabled.length === 0) return null;
  return {
    tokens: Math.max(...enabled.map(({ value }) => Number(value.budgetTokens) || LEAST_BUDGET)),
    optionsFor: (budgetTokens) =>
      Object.fromEntries(
        enabled.map(({ name, field, value }) => [
          name,
          { ...all[name], [field]: { ...value, budgetTokens } },
        ]),
      ),
  };
}

function isObject(value: JSONValue | undefined): value is JSONObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Options can lower the limit, but neither raise it nor ask for several answers. */
function clamp(options: JSONObject, limit: number): JSONObject {
  return Object.fromEntries(
    Object.entries(options).map(([name, value]): [string, JSONValue | undefined] => {
      if (isObject(value)) return [name, clamp(value, limit)];
      if (COPIES_OPTION.test(name)) return [name, 1];
      if (!LIMIT_OPTION.test(name)) return [name, value];
      return [name, typeof value === 'number' && value >= 1 ? Math.min(value, limit) : limit];
    }),
  );
}
