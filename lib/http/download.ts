/** A download that is made while it is sent, one chunk for each that the client takes. */
export async function download(
  name: string,
  contentType: string,
  chunks: AsyncIterator<string> | Iterator<string>,
): Promise<Response> {
  // Made before the headers go out, so that a refusal is still an error and not a broken file.
  let next = await chunks.next();
  const encoder = new TextEncoder();
  const body = new ReadableStream<Uint8Array>({
    async pull(controller) {
      if (next.done) return controller.close();
      controller.enqueue(encoder.encode(next.value));
      next = await chunks.next();
    },
  });
  return new Response(body, {
    headers: {
      'Content-Type': `${contentType}; charset=utf-8`,
      'Content-Disposition': `attachment; filename="${name}"`,
    },
  });
}
