-- signal.lua for PubSubSignals: it publishes the signal too. PUBLISH names no key, so only as part of a script does it
-- run on the master of the signal's slot, behind the change that it reports.
--
-- KEYS[1]  the signal
-- ARGV[1]  the channel
-- ARGV[2]  an ID for this run of the script
--
-- Reply: 1.

-- These three are for the processes that listen by tracking.
redis.call('DEL', KEYS[1]) -- a script that has written may go on writing when Redis is out of memory
redis.call('SET', KEYS[1], '')
redis.call('DEL', KEYS[1])

redis.call('PUBLISH', ARGV[1], ARGV[2] .. ' ' .. KEYS[1])
return 1
