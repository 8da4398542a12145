import { getCatalogue } from '@/lib/pricing/queries';

export interface OfferedModel {
  /** PROVIDER/MODEL. */
  id: string;
  name: string;
}

/** Every language model that has a price. */
export async function offeredModels(): Promise<OfferedModel[]> {
  return (await getCatalogue()).operations
    .filter(
      ({ key, price }) => key.startsWith('ai:') && price.meters?.some(({ name }) => name === 'output_tokens'),
    )
    .map(({ key, name }) => ({ id: key.slice('ai:'.length), name }));
}
