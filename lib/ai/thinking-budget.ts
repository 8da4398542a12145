// The tokens that a call may think for, which each provider takes under another name.
import type { JSONObject, JSONValue, LanguageModelV4, LanguageModelV4CallOptions } from '@ai-sdk/provider';

export const LEAST_BUDGET = 1024;
const BUDGETS: Record<string, number> = { minimal: 1024, low: 2048, medium: 4096, high: 8192 };
const LARGEST_BUDGET = 16_384;

/** By option, the field that has the tokens: Anthropic's, Bedrock's, Google's and OpenRouter's. */
const FIELDS = {
  thinking: 'budgetTokens',
  reasoningConfig: 'budgetTokens',
  thinkingConfig: 'thinkingBudget',
  reasoning: 'max_tokens',
};

/** Later Claude models think within their output limit, with no budget. */
const BUDGETED_CLAUDE = /claude-(3|[a-z]+-4([-.][015]\b|-\d{8}|-latest|@|$))/;

interface Setting {
  provider: string;
  option: keyof typeof FIELDS;
  value: JSONObject;
}

interface Budget {
  tokens: number;
  /** The provider's package adds the budget to the output limit. Otherwise the limit has to include it. */
  isOnTop: boolean;
  optionsFor(tokens: number): Record<string, JSONObject>;
}

export function isObject(value: JSONValue | undefined): value is JSONObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function findBudget(
  { provider, modelId }: LanguageModelV4,
  { providerOptions: all = {}, reasoning = 'none' }: LanguageModelV4CallOptions,
  isReasoning: boolean,
): Budget | null {
  const isClaude = modelId.includes('claude');
  const isBudgeted = isClaude ? BUDGETED_CLAUDE.test(modelId) : /anthropic|\.messages$/.test(provider);
  const given = Object.entries(all).flatMap(([provider, options]) =>
    (Object.keys(FIELDS) as Setting['option'][]).flatMap((option): Setting[] => {
      const value = options[option];
      return isObject(value) ? [{ provider, option, value }] : [];
    }),
  );

  // Left to themselves, these packages would make the budget a share of the model's own limit.
  if (
    isReasoning &&
    !given.some(({ option, value }) => (value.type ?? value[FIELDS[option]]) !== undefined)
  ) {
    const tokens = BUDGETS[reasoning] ?? LARGEST_BUDGET;
    const value = { type: 'enabled', budgetTokens: tokens };
    const keyOf = (...names: string[]): string => names.find((name) => name in all) ?? names.at(-1) ?? '';
    if (isBudgeted && provider === 'amazon-bedrock')
      given.push({ provider: keyOf('amazonBedrock', 'bedrock'), option: 'reasoningConfig', value });
    else if (isBudgeted) given.push({ provider: 'anthropic', option: 'thinking', value });
    else if (modelId.includes('gemini-2.5') && /^(google|gateway)/.test(provider)) {
      const value = {
        ...given.find(({ option }) => option === 'thinkingConfig')?.value,
        thinkingBudget: tokens,
      };
      given.push({ provider: keyOf('googleVertex', 'vertex', 'google'), option: 'thinkingConfig', value });
    }
  }

  const tokensOf = ({ option, value }: Setting): number => Number(value[FIELDS[option]]) || 0;
  // A compatible server's `thinking` is a switch of its own, and takes no budget.
  const enabled = given.filter((one) =>
    FIELDS[one.option] === 'budgetTokens'
      ? one.value.type === 'enabled' && (isClaude || isBudgeted || tokensOf(one) > 0)
      : tokensOf(one) > 0,
  );
  if (enabled.length === 0) return null;
  return {
    tokens: Math.max(...enabled.map((one) => tokensOf(one) || LEAST_BUDGET)),
    isOnTop: enabled.some(({ option }) => FIELDS[option] === 'budgetTokens'),
    optionsFor: (tokens) =>
      Object.fromEntries(
        enabled.map(({ provider, option, value }) => [
          provider,
          { ...all[provider], [option]: { ...value, [FIELDS[option]]: tokens } },
        ]),
      ),
  };
}
