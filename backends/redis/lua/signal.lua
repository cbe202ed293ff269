-- Announces a key's name to everyone who tracks its prefix, and leaves nothing behind.
--
-- KEYS[1]  the signal
--
-- Reply: 1.

redis.call('DEL', KEYS[1]) -- a script that has written may go on writing when Redis is out of memory
redis.call('SET', KEYS[1], '')
return redis.call('DEL', KEYS[1])
