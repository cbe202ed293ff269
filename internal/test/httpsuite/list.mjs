// Prints the suite's tests as JSON. It runs in the suite's folder.
import tests from './tests/index.mjs'
import surrogate from './tests/surrogate-control.mjs'

console.log(JSON.stringify([...tests, surrogate].flatMap(group => group.tests)))
