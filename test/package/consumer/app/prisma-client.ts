// Replaced in each copy of this application, by an export from the generator that it tests.
export { PrismaClient } from '../../../../prisma/generated/client.js'
