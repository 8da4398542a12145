// `npm run db:types`: writes the types of the schema that the migrations produce.
import { openScratch } from '../dev/database/scratch.ts';
import { writeTypes } from '../dev/database/types.ts';
import { exitOnError } from '../dev/stack/stack-error.ts';

await exitOnError(async () => {
  await using scratch = await openScratch();
  await writeTypes(await scratch.fromMigrations());
});
