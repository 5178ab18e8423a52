package main

import (
	"context"

	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/apiserver/pkg/authentication/authenticator"
	"k8s.io/apiserver/pkg/authentication/user"
	"k8s.io/apiserver/pkg/authorization/authorizer"
	"k8s.io/apiserver/pkg/authorization/cel"
	tokenwebhook "k8s.io/apiserver/plugin/pkg/authenticator/token/webhook"
	accesswebhook "k8s.io/apiserver/plugin/pkg/authorizer/webhook"
	"k8s.io/apiserver/plugin/pkg/authorizer/webhook/metrics"
)

var noRetry = wait.Backoff{Steps: 1}

// authenticate reports the user that a token stands for, or null.
func authenticate(ctx context.Context) {
	var input struct {
		connection
		Token     string
		Audiences authenticator.Audiences
	}
	read(&input)
	config, stop := input.load("/apis/authentication.k8s.io/v1/tokenreviews")
	defer stop()
	if len(input.Audiences) > 0 {
		ctx = authenticator.WithAudiences(ctx, input.Audiences)
	}
	webhook := must(tokenwebhook.New(config, input.Version, input.Audiences, noRetry))
	response, known, err := webhook.AuthenticateToken(ctx, input.Token)
	check(err)
	if !known {
		response = nil
	}
	report(response)
}

// authorize reports the decision on a request. One without a resource is for a path.
func authorize(ctx context.Context) {
	var input struct {
		connection
		User                            user.DefaultInfo
		Verb, Namespace, Resource, Path string
	}
	read(&input)
	config, stop := input.load("/apis/authorization.k8s.io/v1/subjectaccessreviews")
	defer stop()
	webhook := must(accesswebhook.New(config, input.Version, 0, 0, noRetry, authorizer.DecisionDeny,
		nil, "tenure", metrics.NoopAuthorizerMetrics{}, cel.NewDefaultCompiler()))
	decision, _, err := webhook.Authorize(ctx, authorizer.AttributesRecord{
		User:            &input.User,
		Verb:            input.Verb,
		Namespace:       input.Namespace,
		Resource:        input.Resource,
		Path:            input.Path,
		ResourceRequest: input.Resource != "",
	})
	check(err)
	report(map[authorizer.Decision]string{
		authorizer.DecisionAllow:     "allow",
		authorizer.DecisionDeny:      "deny",
		authorizer.DecisionNoOpinion: "no opinion",
	}[decision])
}
