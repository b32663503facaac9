import { Pool } from 'pg'

export function createPool(url: string, max = 10): Pool {
  // With an empty search_path, SQL that names a table without its schema fails instead of finding one in `public`.
  const pool = new Pool({ connectionString: url, max, options: '-c search_path=' })
  // Every live client listens for the pool's errors, and Node would warn of a leak at the eleventh.
  pool.setMaxListeners(0)
  // With no client connected, an idle connection that broke would otherwise end the process.
  pool.on('error', (error) => console.error('An idle database connection failed:', error.message))
  return pool
}
