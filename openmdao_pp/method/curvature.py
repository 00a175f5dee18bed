from collections.abc import Sequence
import numpy as np
from openmdao_pp.method.arrays import Array
from openmdao_pp.method.space import Sample
import os
P = lambda k, d: float(os.environ.get(k, d))
MODE=P("MODE",2)

def fit(steps, changes, noise, prior_share, mean=None):
    overlap = steps @ steps.T
    squares = np.diag(overlap)
    error = overlap**2 + np.diag(P("DG", 0.1) * squares**2 + noise**2)
    sc=1/np.sqrt(np.diag(error))
    whiten = np.linalg.inv(np.linalg.cholesky(error * np.outer(sc,sc)))*sc
    steps, changes = whiten @ steps, whiten @ changes
    information, axes = np.linalg.eigh(steps.T @ steps)
    prior = prior_share(squares)
    information = np.maximum(information, 0.0) + prior
    moment = (changes @ axes).T @ (steps @ axes)
    return axes @ ((moment + moment.T) / np.add.outer(information, information)) @ axes.T, (axes * (prior / information)) @ axes.T

class Curvature:
    def __init__(self, x, jacobian, others, multipliers, noise):
        size = x.size
        self.hessian, self.unexplored, self.typical = np.zeros((size, size)), np.eye(size), 0.0
        self.W=np.eye(size)
        others = [other for other in others if np.abs(other.x - x).max() > 1e-9]
        if not others:
            return
        steps = np.array([other.x - x for other in others])
        changes = np.array([multipliers @ other.jacobian for other in others]) - multipliers @ jacobian
        lengths=np.linalg.norm(steps,axis=1)
        trust=1/lengths**P("TP",1); trust/=trust.sum()
        self.typical=float(trust@(np.linalg.norm(changes,axis=1)/lengths))
        if self.typical<1e-9: self.typical=0.0; return
        if MODE==0:
            self.hessian,U=fit(steps,changes,noise,lambda sq: P("PR",.1)/max(.09,9*sq.min())); self.unexplored=U*self.typical*P("GS",1); return
        D=trust@(np.abs(changes)/lengths[:,None]); D=np.maximum(D,P("DF",1e-2)*D.max())
        if MODE in (1,2):
            W=np.diag(np.sqrt(D/D.max())); 
            for k in range(int(MODE)):
                Wi=np.linalg.inv(W)
                h,U=fit(steps@W.T,changes@Wi,noise,lambda sq: P("PR",.1)/max(P("SL",.01),9*sq.min()))
                self.hessian=W.T@h@W; self.unexplored=W.T@U@W*D.max()*P("GS",1) if k==0 else self.unexplored; self.W=W
                v,a=np.linalg.eigh(self.hessian); v,a=np.linalg.eigh((a*np.abs(v))@a.T+self.unexplored); v=np.maximum(v/v.max(),P("WF",1e-4)); W=(a*np.sqrt(v)).T
            return
        # replay along a chain
        X=np.vstack([np.zeros(size),steps]);G=np.vstack([np.zeros(size),changes])
        order=others and [k for k in range(len(X)-1,0,-1)]
        if P("CHR",0): order=sorted(order,key=lambda k:others[k-1].tick)
        H=np.diag(D)*P("GS",1) if P("DI",1) else np.eye(size)*self.typical*P("GS",1)
        for i,k in enumerate(order):
            rest=order[i+1:]+[0]
            j=rest[0] if P("CHR",0) else rest[np.argmin(((X[rest]-X[k])**2).sum(1))]
            s,y=X[k]-X[j],G[k]-G[j]
            if s@s<1e-16: continue
            Hs=H@s; sHs=s@Hs; sy=s@y
            if P("SS",0) and 0<sy<sHs: 
                t=max(sy/sHs,P("SS",0)); H=H*t;Hs=Hs*t;sHs*=t
            dm=P("DM",.2)
            if sy<dm*sHs:
                th=(1-dm)*sHs/(sHs-sy); y=th*y+(1-th)*Hs; sy=s@y
            H=H-np.outer(Hs,Hs)/sHs+np.outer(y,y)/sy
        self.hessian=H; self.unexplored=0*H

    def metric(self, guess, known=0.0):
        guess=guess/self.typical if self.typical else 0
        W=self.W; Wi=np.linalg.inv(W)
        values, axes = np.linalg.eigh(Wi.T@(self.hessian + known)@Wi)
        values, axes = np.linalg.eigh(W.T@(axes * np.abs(values)) @ axes.T@W + guess * self.unexplored)
        return np.abs(values), axes
