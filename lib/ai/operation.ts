// Which operation a call is charged as.
import type { SharedV4ProviderOptions } from '@ai-sdk/provider';
import { Refusal } from '@/lib/http/refusal';

/** Provider options with which the same model costs more, or another one answers. */
const REPRICING = [
  /"(service_?tier|sharedRequestType|speed)":"(priority|fast|ultrafast|scale)"/i,
  /"(ttl":"12?h|reasoningMode":"pro|inferenceGeo":"us)"/,
  /"(responseModalities|modalities|responseFormat)":\[[^\]]{0,100}"(image|audio)"/i,
];
const REROUTING = ['model', 'models', 'fallbacks', 'messages', 'prompt'];

/** `ai:PROVIDER/MODEL`. `partOptions` are the provider options of each message, part and tool. */
export function operationOf(
  { provider, modelId }: { provider: string; modelId: string },
  options: SharedV4ProviderOptions = {},
  partOptions: (SharedV4ProviderOptions | undefined)[] = [],
): string {
  const [vendor] = provider.split('.');
  // A gateway's ids start with the provider.
  const name = vendor === 'gateway' ? modelId : `${vendor}/${modelId}`;

  const text = JSON.stringify([options, partOptions]);
  const option =
    REPRICING.map((pattern) => pattern.exec(text)?.[0]).find(Boolean) ??
    REROUTING.find((key) => Object.values(options).some((one) => one[key]));
  if (option) {
    const message = `The provider option ${option} changes what ${name} costs, so it needs an operation of its own.`;
    throw new Refusal('invalid_request', message);
  }
  return `ai:${name}`;
}
