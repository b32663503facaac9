const loading = import(`../workers/${process.argv[2]}.mjs`)

// An error is left unhandled, which prints it and ends this process, and so the run.
process.on('message', async ({ name, argument }) => process.send((await (await loading)[name](argument)) ?? null))
process.on('disconnect', () => process.exit())
