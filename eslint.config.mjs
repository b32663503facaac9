import js from '@eslint/js'
import tseslint from 'typescript-eslint'

// Each folder of src/ may import only those after it.
const layers = [
  'cli',
  'fleet',
  'atomic',
  'integrations/nestjs',
  'integrations/fastify',
  'integrations/next',
  'integrations/http',
  'integrations/otel',
  'prisma8',
  'prisma',
  'dialects',
  'core/api',
  'core/options',
  'core/execute',
  'core/context',
  'core/sources',
  'core/health',
  'core/freshness',
  'core/shared',
]

function importRules(layer, index) {
  const above = layers.slice(0, index).map((outer) => outer.split('/').at(-1))
  const patterns = [{ regex: `^\\..*/(${above.join('|')})/`, message: `${layer} may not import a layer above it.` }]
  if (/^(core|dialects)/.test(layer))
    patterns.push({ regex: '^(?!\\.|node:)', message: `${layer} may not import an ORM, a driver or a framework.` })
  return { files: [`src/${layer}/**/*.ts`], rules: { 'no-restricted-imports': ['error', { patterns }] } }
}

export default tseslint.config(
  { ignores: ['dist', 'coverage', '**/generated', '**/.next', '**/next-env.d.ts'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { files: ['**/*.{js,mjs,cjs}'], rules: { 'no-undef': 'off', '@typescript-eslint/no-require-imports': 'off' } },
  { files: ['test/**'], rules: { '@typescript-eslint/no-explicit-any': 'off' } },
  {
    files: ['src/**/*.{ts,cts}'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { project: './tsconfig.build.json' } },
    rules: { '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }] },
  },
  layers.map(importRules),
)
